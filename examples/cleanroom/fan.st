// The supply fan and its dampers. A trip stands until the operator resets it.
VAR_INPUT
    Freeze_A, Freeze_B, Freeze_C, Freeze_D, Smoke, Overpressure : BOOL;
    Outside_Open, Supply_Open, Turning, Drive_Faulted, Local : BOOL;
END_VAR
VAR_OUTPUT
    Run, Open_Dampers, Freezing, Running : BOOL;
END_VAR
VAR
    Start, Stop, Reset : BOOL; // push buttons
    Not_Turning, Outside_Shut, Supply_Shut : TON;
    Freezestat_Trip, Smoke_Trip, High_Static_Pressure, Fan_Failure : ALARM;
    Outside_Damper_Not_Open, Supply_Damper_Not_Open, Drive_Fault, Drive_Not_In_Auto : ALARM;
END_VAR

// A protective switch that has failed counts as tripped.
Freezing := Freeze_A OR Freeze_B OR Freeze_C OR Freeze_D
    OR MIN(STATUS(Freeze_A), STATUS(Freeze_B), STATUS(Freeze_C), STATUS(Freeze_D)) = BAD;
Freezestat_Trip(IN := Freezing OR (Freezestat_Trip.Q AND NOT Reset));
Smoke_Trip(IN := Smoke OR STATUS(Smoke) = BAD OR (Smoke_Trip.Q AND NOT Reset));
High_Static_Pressure(IN := Overpressure OR STATUS(Overpressure) = BAD OR (High_Static_Pressure.Q AND NOT Reset));

Running := Turning AND STATUS(Turning) <> BAD;
Not_Turning(IN := Run AND NOT Running, PT := T#10s);
Outside_Shut(IN := Run AND NOT (Outside_Open AND STATUS(Outside_Open) <> BAD), PT := T#20s);
Supply_Shut(IN := Run AND NOT (Supply_Open AND STATUS(Supply_Open) <> BAD), PT := T#20s);
Fan_Failure(IN := Not_Turning.Q OR (Fan_Failure.Q AND NOT Reset));
Outside_Damper_Not_Open(IN := Outside_Shut.Q OR (Outside_Damper_Not_Open.Q AND NOT Reset));
Supply_Damper_Not_Open(IN := Supply_Shut.Q OR (Supply_Damper_Not_Open.Q AND NOT Reset));
Drive_Fault(IN := Drive_Faulted OR STATUS(Drive_Faulted) = BAD);
Drive_Not_In_Auto(IN := Local AND STATUS(Local) <> BAD);

Run := (Run OR Start) AND NOT (Stop OR Drive_Not_In_Auto.Q OR Freezestat_Trip.Q OR Smoke_Trip.Q
    OR High_Static_Pressure.Q OR Fan_Failure.Q OR Outside_Damper_Not_Open.Q OR Supply_Damper_Not_Open.Q);
// A fan that is run by hand needs its dampers too.
Open_Dampers := (Run OR (Drive_Not_In_Auto.Q AND Running)) AND NOT (Freezestat_Trip.Q OR Smoke_Trip.Q);

Start := FALSE;
Stop := FALSE;
Reset := FALSE;
