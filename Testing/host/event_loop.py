"""Qt's event loop, run as Slicer runs it: without letting go of the GIL."""

import ctypes

from PyQt5 import QtCore, sip

# PyQt releases the GIL around QEventLoop::exec. Calling the C++ function through PyDLL keeps it.
_exec = ctypes.PyDLL(QtCore.__file__)._ZN10QEventLoop4execE6QFlagsINS_17ProcessEventsFlagEE
_exec.argtypes = (ctypes.c_void_p, ctypes.c_int)

GIVE_UP_MS = 120_000  # only so that a broken test ends


def run_until(condition, poll_ms=20):
    """Turn the loop until `condition()` holds, and return how often it was asked."""
    loop, poll, limit = QtCore.QEventLoop(), QtCore.QTimer(), QtCore.QDeadlineTimer(GIVE_UP_MS)
    polls, errors = [], []

    def ask():
        try:
            polls.append(bool(condition()))
            if not polls[-1] and limit.hasExpired():
                raise TimeoutError("The event loop waited in vain.")
        except Exception as error:
            errors.append(error)
        if errors or polls[-1]:
            poll.stop()
            loop.quit()

    poll.timeout.connect(ask)
    poll.start(poll_ms)
    _exec(sip.unwrapinstance(loop), 0)
    if errors:
        raise errors[0]
    return len(polls)
