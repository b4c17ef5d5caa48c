"""What receivers and processing programs send: NMEA, RTCM, UBX, SBF, RTKLIB rows and JSON."""
