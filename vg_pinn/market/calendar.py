"""The day count: calendar days over 365."""

DAYS_IN_YEAR = 365
