"""The exceptions that robssm raises on purpose. Each message is written for the user."""


class RobssmError(Exception):
    """Base of every error that robssm raises on purpose."""


class InputError(RobssmError, ValueError):
    """A file, a table or an option cannot be used as given."""


class SpecError(InputError):
    """A model is incomplete or contradicts itself."""


class SetupError(RobssmError):
    """R, TMB, the compiler or the cache is missing or broken."""


class CompileError(RobssmError):
    """The C++ compiler rejected a template."""


class EngineError(RobssmError):
    """R raised an error, or a worker process died."""


class ConvergenceWarning(UserWarning):
    """A fit ended without a regular solution."""
