// The gateway to the drive: turns its registers into named values, and a demand into its control word and reference.
VAR_INPUT
    May_Run : BOOL;
    Demand : REAL;                              // percent
    Status_Word : WORD;                         // bit 0 running, 1 faulted, 2 the local switch is in Auto
    Frequency_Register, Current_Register : REAL; // in hundredths of a hertz and tenths of an ampere
    Min_Frequency : REAL := 10;
    Max_Frequency : REAL := 50;
    Restart_Tries : INT := 2;
    Restart_Delay : TIME := T#10s;
END_VAR
VAR_OUTPUT
    Control_Word : WORD; // bit 0 run, 1 reset the fault
    Reference : REAL;    // in hundredths of a hertz
    Standing : BOOL;
END_VAR
VAR
    Frequency, Current : REAL;
    Clear_Fault : BOOL; // a push button
    Restarts : CTU;
    Pause, Healthy : TON;
    Resetting : TP;
    Drive_Fault, Restarts_Used_Up, Not_In_Auto, Drive_Not_Answering : ALARM;
END_VAR
VAR_TEMP
    heard, faulted, restart : BOOL;
END_VAR

heard := STATUS(Status_Word) <> BAD;
faulted := heard AND Status_Word.1;
Frequency := Frequency_Register / 100;
Current := Current_Register / 10;

Pause(IN := faulted AND NOT Resetting.Q, PT := Restart_Delay);
Healthy(IN := NOT faulted, PT := T#10m);
restart := Pause.Q AND Restarts.CV < Restart_Tries;
Restarts(CU := restart, R := Clear_Fault OR Healthy.Q, PV := Restart_Tries);
Resetting(IN := restart OR Clear_Fault, PT := T#1s);
Clear_Fault := FALSE;

Control_Word := TO_WORD(May_Run) OR SHL(TO_WORD(Resetting.Q), 1);
Reference := 100 * (Min_Frequency + (Max_Frequency - Min_Frequency) * LIMIT(0, Demand, 100) / 100);
// While the drive is not heard the controller goes on, since the fan may well be running.
Standing := NOT May_Run OR (heard AND NOT (Status_Word.0 AND Status_Word.2));

Drive_Fault(IN := faulted);
Restarts_Used_Up(IN := Pause.Q AND Restarts.Q AND NOT restart);
Not_In_Auto(IN := heard AND NOT Status_Word.2);
Drive_Not_Answering(IN := NOT heard);
