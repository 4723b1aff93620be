"""Reading and writing files, for clouds and animation alike."""
