"""Raw observations and ephemerides: RINEX, RTCM MSM and u-blox, to the arrays of `gnss`."""
