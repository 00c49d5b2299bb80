// An OPC server can go on answering with old values after it has lost its bus. So the far end echoes Call, and this
// end inverts the echo: the value keeps toggling for just as long as the whole path works. The far end times Call in
// the same way and stops its drive by itself, until it is next sent a setpoint of zero: this end's output holds while
// it cannot be read back, so the old setpoint is the first to arrive when the link returns.
PROGRAM Watchdog
VAR_INPUT
    Echo : BOOL;
END_VAR
VAR_OUTPUT
    Call, Tripped : BOOL;
END_VAR
VAR
    Reset : BOOL; // The operator's. It has no effect while the link is silent.
    Timeout : TIME;
    Silence : TON;
    Link_Lost : ALARM;
END_VAR
VAR_TEMP
    Answered : BOOL;
END_VAR

Answered := STATUS(Echo) >= GOOD AND Echo = Call;
IF Answered THEN
    Call := NOT Echo;
END_IF;

Silence(IN := NOT Answered, PT := Timeout);
Tripped := Silence.Q OR (Tripped AND NOT Reset);
Reset := FALSE;
Link_Lost(IN := Tripped);
END_PROGRAM
