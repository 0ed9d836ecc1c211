"""The sound of edits to a piano or a guitar, whose notes are cut from the recording and changed."""
