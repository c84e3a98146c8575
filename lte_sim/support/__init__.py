"""What any part may use and is not radio: the compiler, the clock, random streams and errors."""
