// Two pumps take turns at emptying a sump. If one cannot keep up, both run.
PROGRAM Sump
VAR_INPUT
    Wet, High, Very_High : BOOL; // Each switch is on while the water is above it.
END_VAR
VAR_OUTPUT
    Pump_1, Pump_2 : BOOL;
END_VAR
VAR
    Pump_2_Is_Next : BOOL;
    Level_Very_High, Switches_Disagree : ALARM;
END_VAR

IF NOT Wet THEN
    Pump_1 := FALSE;
    Pump_2 := FALSE;
ELSIF Very_High THEN
    Pump_1 := TRUE;
    Pump_2 := TRUE;
ELSIF High AND NOT (Pump_1 OR Pump_2) THEN
    Pump_1 := NOT Pump_2_Is_Next;
    Pump_2 := Pump_2_Is_Next;
    Pump_2_Is_Next := Pump_1;
END_IF;

Level_Very_High(IN := Very_High);
Switches_Disagree(IN := (High AND NOT Wet) OR (Very_High AND NOT High));
END_PROGRAM
