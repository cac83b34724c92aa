"""The detection that parsers lack: character sets, delimiters, headers and numerals."""
