// The steam that the air needs, from its flow and the outside dewpoint, and the cooling valves in their three stages.
VAR_INPUT
    Air : REAL; // kg/s
    Outside_Dewpoint, Trim, Drying, Cooling : REAL;
    Humidifier_Off : BOOL;
    Dewpoint : REAL := 5;
    Most_Steam : REAL := 200; // kg/h
END_VAR
VAR_OUTPUT
    Steam, Chilled_Water, Brine : REAL; // percent
END_VAR
VAR_TEMP
    wanted, outside, stages : REAL;
END_VAR

// Vapour pressures in hPa by the Magnus formula, and then kilograms of water in one of dry air.
wanted := 6.112 * EXP(17.62 * Dewpoint / (243.12 + Dewpoint));
outside := 6.112 * EXP(17.62 * Outside_Dewpoint / (243.12 + Outside_Dewpoint));
Steam := SEL(Humidifier_Off, Trim, 0) * 3600 * Air * 0.622 * (wanted / (1013 - wanted) - outside / (1013 - outside));
Steam := LIMIT(0, 100 * Steam / Most_Steam, 100);

// Brine to 15 %, then all the chilled water, and then the rest of the brine.
stages := 2 * MAX(Drying, Cooling);
Chilled_Water := LIMIT(0, stages - 15, 100);
Brine := MIN(stages, 15) + MAX(0, stages - 115);
