// Hands control from a primary controller to a backup that has its own transmitter, until the operator hands it back.
// Whichever is idle tracks the output. The backup holds what its own transmitter read when the primary failed.
VAR_INPUT
    Primary_PV, Primary_Out, Backup_PV, Backup_Out : REAL;
    Local : BOOL := FALSE; // the switch at the valve
    Local_Out : REAL := 0;
END_VAR
VAR_OUTPUT
    Demand : REAL;
    Backup_SP : REAL;
    Primary_Tracks, Backup_Tracks : BOOL;
END_VAR
VAR
    Hand_Back : BOOL; // a push button
    Started : TON;
    On_Backup, Not_In_Auto : ALARM;
END_VAR
VAR_TEMP
    sound : BOOL;
END_VAR

sound := STATUS(Primary_PV) >= GOOD AND STATUS(Primary_Out) >= GOOD;
// The controllers answer this block, so at the start they have yet to be heard.
Started(IN := TRUE, PT := T#10s);
On_Backup(IN := (NOT sound AND Started.Q) OR (On_Backup.Q AND NOT Hand_Back));
Hand_Back := FALSE;

IF NOT On_Backup.Q AND STATUS(Backup_PV) <> BAD THEN
    Backup_SP := Backup_PV;
END_IF;

// With both gone, the output stays where it is.
IF Local THEN
    Demand := Local_Out;
ELSIF sound AND NOT On_Backup.Q THEN
    Demand := Primary_Out;
ELSIF On_Backup.Q AND STATUS(Backup_Out) >= GOOD THEN
    Demand := Backup_Out;
END_IF;
Primary_Tracks := On_Backup.Q;
Backup_Tracks := Local OR NOT On_Backup.Q;
Not_In_Auto(IN := Local);
