"""Music that is made up: chord changes, tunes and accompaniments. Its times are in beats."""
