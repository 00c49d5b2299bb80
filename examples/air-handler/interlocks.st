// The dampers, the permission to run, and the setpoint and alarms of the duct pressure.
VAR_INPUT
    Pressure : REAL;
    Freezing, Smoke, Inlet_Is_Open, Outlet_Is_Open : BOOL;
END_VAR
VAR_OUTPUT
    Pressure_SP : REAL;
    Open_Inlet, Open_Outlet, May_Run : BOOL;
END_VAR
VAR
    Start, Stop, Reset : BOOL; // push buttons
    Wanted : BOOL;
    Frozen, Smoky, Stuck : SR;
    Opening : TON;
    Freeze_Trip, Smoke_Trip, Damper_Failure : ALARM;
END_VAR
VAR_TEMP
    open : BOOL;
END_VAR

PV := Pressure;
Pressure_SP := SP;

// A switch that has failed counts as the unsafe answer.
Frozen(S1 := Freezing OR STATUS(Freezing) = BAD, R := Reset);
Smoky(S1 := Smoke OR STATUS(Smoke) = BAD, R := Reset);
open := Inlet_Is_Open AND STATUS(Inlet_Is_Open) <> BAD AND Outlet_Is_Open AND STATUS(Outlet_Is_Open) <> BAD;

Open_Inlet := NOT Frozen.Q1;
Open_Outlet := NOT Smoky.Q1;
Opening(IN := Open_Inlet AND Open_Outlet AND NOT open, PT := T#30s);
Stuck(S1 := Opening.Q OR (May_Run AND Open_Inlet AND Open_Outlet AND NOT open), R := Reset);

// After a trip the fan does not start again by itself.
Wanted := (Wanted OR Start) AND NOT (Stop OR Frozen.Q1 OR Smoky.Q1 OR Stuck.Q1);
May_Run := Wanted AND open;

Freeze_Trip(IN := Frozen.Q1);
Smoke_Trip(IN := Smoky.Q1);
Damper_Failure(IN := Stuck.Q1);
Start := FALSE;
Stop := FALSE;
Reset := FALSE;
