"""How often the intervals of `grsm explain` cover the truth, and how wide they are."""
