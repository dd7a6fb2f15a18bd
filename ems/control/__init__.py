"""The live controller. It does no I/O and reads no clock.

readings -> estimate -> dispatch -> allocate -> supervise -> commands, alarms
"""
