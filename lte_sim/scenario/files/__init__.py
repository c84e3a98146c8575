"""From the files that users bring to arrays. A reader takes text and a `FileRequest`."""
