"""The geometry of shot records: where the stations are, and which traces form one shot.

No header is believed on its own. Coordinates are checked against offsets, and each trace against
its neighbours. What the file holds enough to mend is mended, with a warning.
"""
