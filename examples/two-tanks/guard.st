// What stops the pumps and shuts the valve. A switch that has failed counts as one that has tripped.
PROGRAM Guard
VAR_INPUT
    Tripped, Full, Wet : BOOL;
END_VAR
VAR_OUTPUT
    Stop_Pump_1, Stop_Pump_2, Shut_Valve : BOOL;
END_VAR
VAR
    Overfill, Dry_Run : ALARM;
END_VAR

Overfill(IN := Full OR STATUS(Full) < GOOD);
Dry_Run(IN := NOT Wet OR STATUS(Wet) < GOOD);

// With its supply out of reach, tank 1 keeps the water that it has.
Shut_Valve := Tripped;
Stop_Pump_1 := Tripped OR Overfill.Q;
Stop_Pump_2 := Dry_Run.Q;
END_PROGRAM
