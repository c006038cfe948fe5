"""What can go wrong. Every message names the cause and a remedy."""

from continuation.errors import ComputationError, InputError, OutsideDomain

__all__ = ["ComputationError", "InputError", "OutsideDomain", "ValidityWarning"]


class ValidityWarning(UserWarning):
    """The work runs, but an assumption behind its result does not hold well."""
