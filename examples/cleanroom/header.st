// Three units feed one header, and only one pressure controller may drive their fans: the third, else the second, else
// the first. The others track. With none left the fans keep their speed.
VAR_INPUT
    Out_1, Out_2, Out_3, PV_1, PV_2, PV_3 : REAL;
    Running : BOOL;
END_VAR
VAR_OUTPUT
    Speed : REAL := 30;
    Tracks_1, Tracks_2, Tracks_3 : BOOL;
END_VAR
VAR
    Master : USINT;
    Sound_1, Sound_2, Sound_3 : TON;
    No_Pressure_Control : ALARM;
END_VAR

// A controller that comes back tracks for a moment before it takes over.
Sound_1(IN := MIN(STATUS(Out_1), STATUS(PV_1)) >= GOOD, PT := T#2s);
Sound_2(IN := MIN(STATUS(Out_2), STATUS(PV_2)) >= GOOD, PT := T#2s);
Sound_3(IN := MIN(STATUS(Out_3), STATUS(PV_3)) >= GOOD, PT := T#2s);
Master := SEL(Sound_3.Q, SEL(Sound_2.Q, SEL(Sound_1.Q, 0, 1), 2), 3);

IF Running THEN
    Speed := MUX(Master, Speed, Out_1, Out_2, Out_3);
END_IF;
Tracks_1 := Master <> 1 OR NOT Running;
Tracks_2 := Master <> 2 OR NOT Running;
Tracks_3 := Master <> 3 OR NOT Running;
No_Pressure_Control(IN := Running AND Master = 0);
