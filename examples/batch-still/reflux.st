// The equipment module of the column: the share of the condensate, in percent, that the splitter sends back.
VAR_INPUT
    TTA, TTB, TTC, TTD, TTE : REAL;
END_VAR
VAR_OUTPUT
    Reflux : REAL := 100;
    Done : USINT;
END_VAR
VAR
    Command : USINT; // 0 total reflux, 1 by Ratio, 2 by a temperature
    Ratio : REAL := 1;
    Point : USINT := 1;     // the temperature that is held, from the top
    Reference : USINT := 0; // the one that is taken from it; 0 for none
    Target : REAL := 80;
END_VAR
VAR_TEMP
    error : REAL;
END_VAR

// Without its temperatures the column goes to total reflux.
Done := SEL(Command = 2 AND MIN(STATUS(TTA), STATUS(TTB), STATUS(TTC), STATUS(TTD), STATUS(TTE)) = BAD, Command, 0);
CASE Done OF
    1: Reflux := 100 * MAX(Ratio, 0) / (MAX(Ratio, 0) + 1);
    2:
        error := MUX(MIN(Point, 5), 0, TTA, TTB, TTC, TTD, TTE)
            - MUX(MIN(Reference, 5), 0, TTA, TTB, TTC, TTD, TTE) - Target;
        Reflux := LIMIT(20, Reflux + 0.3 * error * CYCLE_SECONDS, 100);
ELSE
    Reflux := 100;
END_CASE;
