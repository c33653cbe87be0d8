"""One contract for every one-dimensional distribution: margins, totals and samples."""
