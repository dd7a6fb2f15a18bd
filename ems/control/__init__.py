"""The live controller: from readings to commands and alarms. It does no I/O and reads no clock."""
