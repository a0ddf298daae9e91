"""Reading and writing: volumes, transforms, structures and isocentres, whatever their format.
A file is read in its true place or refused with the cause, and written whole or not at all."""
