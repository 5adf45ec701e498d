"""Names that HTML, Matplotlib, a spreadsheet or a narrow panel would spoil."""

AWKWARD = r'=A1 <b>"$\bad{$" & co'
LONG = "NEFSC_Spring_Bottom_Trawl_Albatross"
