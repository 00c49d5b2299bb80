// Two of three pumps share the load, and the standby moves on every week. Any trouble stops the rotation until the
// operator starts it again.
VAR_INPUT
    Demand : REAL;
    Ready_A, Ready_B, Ready_C : BOOL;
    Rotation : TIME := T#7d;
END_VAR
VAR_OUTPUT
    Speed_A, Speed_B, Speed_C : REAL;
END_VAR
VAR
    Standby : USINT := 3; // the operator's to choose
    Rotating : BOOL := TRUE;
    All_Running : BOOL;
    Turn, Flat_Out : TON;
    Standby_Started, Rotation_Stopped : ALARM;
END_VAR
VAR_TEMP
    ready, runs : ARRAY[1..3] OF BOOL;
    i : USINT;
END_VAR

// A drive that is not heard counts as failed, so that one fault cannot take the other two with it.
ready[1] := Ready_A AND STATUS(Ready_A) <> BAD;
ready[2] := Ready_B AND STATUS(Ready_B) <> BAD;
ready[3] := Ready_C AND STATUS(Ready_C) <> BAD;
Standby := LIMIT(1, Standby, 3);
All_Running := All_Running AND NOT Rotating;

FOR i := 1 TO 3 DO
    IF NOT ready[i] THEN
        Rotating := FALSE;
        IF ready[Standby] THEN Standby := i; END_IF;
    END_IF;
END_FOR;

// A controller that stays at its limit cannot hold the pressure.
Flat_Out(IN := Demand >= 99.9 AND NOT All_Running, PT := T#30s);
IF Flat_Out.Q THEN
    All_Running := TRUE;
    Rotating := FALSE;
END_IF;

Turn(IN := Rotating AND NOT Turn.Q, PT := Rotation);
IF Turn.Q THEN Standby := Standby MOD 3 + 1; END_IF;

FOR i := 1 TO 3 DO
    runs[i] := ready[i] AND (i <> Standby OR All_Running);
END_FOR;
Speed_A := SEL(runs[1], 0, Demand);
Speed_B := SEL(runs[2], 0, Demand);
Speed_C := SEL(runs[3], 0, Demand);

Standby_Started(IN := All_Running OR NOT ready[Standby]);
Rotation_Stopped(IN := NOT Rotating);
