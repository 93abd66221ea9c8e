"""What fcstats computes, apart from how it was computed."""
