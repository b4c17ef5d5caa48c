"""What receivers and processing programs send: NMEA, RTCM, UBX, SBF, RTKLIB rows and JSON.

Bounds, in bytes: an NMEA sentence 1,024, an RTCM frame 1,029, a UBX payload 8,192, an SBF block 16,384, a line 32,768.
200 message types are counted apart. While a recording's first date is awaited, 4,000 epochs and 3,000 RTCM messages
are held. Dates before 1994 are ignored, and a repeated time counts once.

The first two epochs wait for the third, or for a pause. RTKLIB rows and our own JSON are not joined. A stream that
will give vectors gives absolute positions until its first valid one.

RTCM weeks come from `date`, else from the clock if the data is within 5 minutes of it, else from ephemerides, 1013 or
the receiver's own date, else (live, after 3 minutes at most) from the nearest week. After a break, a stream that has
told its date is asked again; any other is taken to have been away for under 3.5 days.
"""
