// A selector for up to four valves, of which it can power one. SP_D names that one, or is 0 for none.
VAR_INPUT
    IN_D1, IN_D2, IN_D3, IN_D4 : BOOL; // the switches that confirm each valve shut
    IN_D5, IN_D6, IN_D7, IN_D8 : BOOL; // and those that confirm it open
    N_STATES : USINT := 5;
    IGNORE_IN : BYTE := 0; // a bit for each switch, with IN_D1 in the lowest
    T_TIME : TIME := T#10s;
END_VAR
VAR_OUTPUT
    Power : BYTE;  // a bit for each valve
    Opened : USINT; // SP_D once that is confirmed, and else 255
    OUT_D, OUT_D1, OUT_D2, OUT_D3, OUT_D4 : USINT;
END_VAR
VAR CONSTANT
    // The states of a valve, and of the whole. Each confirmed state is followed by its "fail" and its "lost".
    UNDEFINED : USINT := 0;
    CONFIRMED_OFF : USINT := 1;
    CONFIRMED_ON : USINT := 4;
    FAILED : USINT := 1;
    LOST : USINT := 2;
    SWITCH_FAIL : USINT := 7;
END_VAR
VAR
    SP_D : USINT;
    Was_Wanted, Was_Confirmed : ARRAY[1..4] OF BOOL;
    Travel : ARRAY[1..4] OF TON;
    Valve_Fault : ALARM;
END_VAR
VAR_TEMP
    shut, open : ARRAY[1..4] OF BOOL;
    state : ARRAY[1..4] OF USINT;
    i, goal, worst : USINT;
    wanted, settled : BOOL;
END_VAR

shut[1] := IN_D1; shut[2] := IN_D2; shut[3] := IN_D3; shut[4] := IN_D4;
open[1] := IN_D5; open[2] := IN_D6; open[3] := IN_D7; open[4] := IN_D8;
IF SP_D >= N_STATES THEN SP_D := 0; END_IF;
Power := SHR(SHL(1, SP_D), 1);
// The valves can be shut even when their switches have failed.
SETSTATUS(Power, GOOD);

settled := TRUE;
FOR i := 1 TO MIN(N_STATES - 1, 4) DO
    wanted := i = SP_D;
    goal := SEL(wanted, CONFIRMED_OFF, CONFIRMED_ON);
    IF (SHR(IGNORE_IN, i - 1) AND 1) = 1 THEN shut[i] := NOT wanted; END_IF;
    IF (SHR(IGNORE_IN, i + 3) AND 1) = 1 THEN open[i] := wanted; END_IF;
    Travel[i](IN := wanted = Was_Wanted[i], PT := T_TIME);
    Was_Confirmed[i] := Was_Confirmed[i] AND wanted = Was_Wanted[i];
    Was_Wanted[i] := wanted;

    IF open[i] = wanted AND shut[i] <> wanted THEN
        state[i] := goal;
        Was_Confirmed[i] := TRUE;
    ELSIF NOT (Was_Confirmed[i] OR Travel[i].Q) THEN
        state[i] := UNDEFINED;
    ELSIF open[i] AND shut[i] THEN
        state[i] := SWITCH_FAIL;
    ELSE
        state[i] := goal + SEL(Was_Confirmed[i], FAILED, LOST);
    END_IF;
    IF state[i] <> goal THEN
        settled := FALSE;
        worst := MAX(worst, state[i]);
    END_IF;
END_FOR;

OUT_D := SEL(settled, worst, SEL(SP_D = 0, CONFIRMED_ON, CONFIRMED_OFF));
OUT_D1 := state[1]; OUT_D2 := state[2]; OUT_D3 := state[3]; OUT_D4 := state[4];
Opened := SEL(settled, 255, SP_D);
Valve_Fault(IN := worst <> UNDEFINED);
