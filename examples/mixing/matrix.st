// Two streams are mixed to a flow and a temperature. The balances
//     hot + cold = flow        hot * Hot_Temp + cold * Cold_Temp = flow * SP
// are solved for the setpoints of the two flow loops.
VAR_INPUT
    Hot_Flow, Cold_Flow, Hot_Temp, Cold_Temp, Mix_Temp : REAL;
    Most_Flow : REAL := 80; // of either stream, in L/min
    Rate : REAL := 2;       // how fast a setpoint may move, in L/min a second
END_VAR
VAR_OUTPUT
    Hot_SP, Cold_SP : REAL;
END_VAR
VAR
    Flow_SP : REAL := 60;
    Hot_Share : REAL;
    Hot_Strays, Cold_Strays : TON;
    Temperature_Out_Of_Reach, Flow_Out_Of_Reach, Stream_Not_Following : ALARM;
END_VAR
VAR_TEMP
    flow, hot_move, cold_move, part : REAL;
END_VAR

PV := Mix_Temp;

// With the streams equally warm the matrix is singular, and the share stays as it is.
IF Hot_Temp - Cold_Temp > 1 THEN
    Hot_Share := LIMIT(0, (SP - Cold_Temp) / (Hot_Temp - Cold_Temp), 1);
END_IF;
Temperature_Out_Of_Reach(IN := SP > Hot_Temp OR SP < Cold_Temp);

// At a limit the flow gives way, and the temperature is kept.
flow := LIMIT(0, Flow_SP, Most_Flow / MAX(Hot_Share, 1 - Hot_Share));
Flow_Out_Of_Reach(IN := flow < Flow_SP);

// Both setpoints move from where they are, which may be where the operator left them, and arrive together.
hot_move := flow * Hot_Share - Hot_SP;
cold_move := flow * (1 - Hot_Share) - Cold_SP;
part := MIN(1, Rate * CYCLE_SECONDS / MAX(ABS(hot_move), ABS(cold_move), 1e-6));
Hot_SP := Hot_SP + part * hot_move;
Cold_SP := Cold_SP + part * cold_move;

// There is no back-calculation, so a loop that has been taken out of Cas shows only in its flow.
Hot_Strays(IN := ABS(Hot_Flow - Hot_SP) > 3, PT := T#1m);
Cold_Strays(IN := ABS(Cold_Flow - Cold_SP) > 3, PT := T#1m);
Stream_Not_Following(IN := Hot_Strays.Q OR Cold_Strays.Q);
