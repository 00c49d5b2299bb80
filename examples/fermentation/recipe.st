// Takes a fermenter through its four phases, and gives three loops their setpoints from the fermentation diagram.
VAR_INPUT
    Charge, Discharge : BOOL;
    Acidity : REAL;         // pH
    Final_Acidity : REAL := 5.5;
END_VAR
VAR_OUTPUT
    Inlet, Outlet : BOOL;
    Temperature : REAL := 20;
    Pressure, Air : REAL;
END_VAR
VAR CONSTANT
    IDLE : INT := 0;
    CHARGING : INT := 1;
    FERMENTING : INT := 2;
    HOLDING : INT := 3;
    DISCHARGING : INT := 4;
    // The diagram: straight lines between these points. A real one takes days.
    POINTS : INT := 4;
    AT_MINUTE : ARRAY[1..POINTS] OF REAL := [0, 2, 8, 12];
    TEMPERATURES : ARRAY[1..POINTS] OF REAL := [20, 30, 30, 34];
    PRESSURES : ARRAY[1..POINTS] OF REAL := [20, 40, 50, 50];
    AIR_FLOWS : ARRAY[1..POINTS] OF REAL := [10, 40, 70, 50];
END_VAR
VAR
    Phase : INT;
    Minutes : REAL;
    Both_Switches_On, Fermentation_Overdue : ALARM;
END_VAR
VAR_TEMP
    i : INT := 1;
    part : REAL;
END_VAR

PV := Acidity;
Inlet := Charge AND NOT Discharge;
Outlet := Discharge AND NOT Charge;
Both_Switches_On(IN := Charge AND Discharge);

IF Inlet THEN
    Phase := CHARGING;
ELSIF Outlet THEN
    Phase := DISCHARGING;
ELSIF NOT Charge THEN
    CASE Phase OF
        CHARGING: Phase := FERMENTING; Minutes := 0;
        FERMENTING: IF Acidity <= Final_Acidity THEN Phase := HOLDING; END_IF;
        DISCHARGING: Phase := IDLE;
    END_CASE;
END_IF;

CASE Phase OF
    FERMENTING:
        Minutes := Minutes + CYCLE_SECONDS / 60;
        WHILE i < POINTS - 1 AND Minutes > AT_MINUTE[i + 1] DO
            i := i + 1;
        END_WHILE;
        part := MIN(1, (Minutes - AT_MINUTE[i]) / (AT_MINUTE[i + 1] - AT_MINUTE[i]));
        Temperature := TEMPERATURES[i] + part * (TEMPERATURES[i + 1] - TEMPERATURES[i]);
        Pressure := PRESSURES[i] + part * (PRESSURES[i + 1] - PRESSURES[i]);
        Air := AIR_FLOWS[i] + part * (AIR_FLOWS[i + 1] - AIR_FLOWS[i]);
    // The pressure keeps the broth sterile, and then pushes it out.
    HOLDING, DISCHARGING:
        Temperature := 20; Pressure := 60; Air := 0;
ELSE
    Temperature := 20; Pressure := 0; Air := 0;
END_CASE;
Fermentation_Overdue(IN := Phase = FERMENTING AND Minutes > AT_MINUTE[POINTS] + 2);
