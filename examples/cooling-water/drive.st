// What the control room sees of one drive.
VAR_INPUT
    Speed, Volts, Amperes : REAL;
    Major_Fault, Minor_Fault : UINT; // the drive's codes; 0 for none
    Local : BOOL;
    Full_Load_Amperes : REAL := 40;
END_VAR
VAR_OUTPUT
    Ready : BOOL;
END_VAR
VAR
    Running : BOOL;
    Present_Fault : UINT;
    Earlier_Faults : ARRAY[1..4] OF UINT; // the latest first
    Motor_Fault, Not_In_Auto : ALARM;
END_VAR
VAR_TEMP
    code, i : UINT;
END_VAR

code := SEL(Major_Fault = 0, Major_Fault, Minor_Fault);
IF code <> Present_Fault AND Present_Fault <> 0 THEN
    FOR i := 4 TO 2 BY -1 DO
        Earlier_Faults[i] := Earlier_Faults[i - 1];
    END_FOR;
    Earlier_Faults[1] := Present_Fault;
END_IF;
Present_Fault := code;

Running := Speed > 1;
Ready := Major_Fault = 0 AND NOT Local;
Motor_Fault(IN := Major_Fault <> 0);
Not_In_Auto(IN := Local);
