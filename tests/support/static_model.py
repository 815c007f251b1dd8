"""A model-authored workbook in the layout of JAO's Core Static Grid Model."""

from openpyxl import Workbook

LINE = {
    "name": "NE_name",
    "eic": "EIC_Code",
    "tso": "TSO",
    "one": "Full_name",
    "other": "Full_name",
    "kv": "Voltage_level(kV)",
    **{f"p{number}": f"Period {number}" for number in range(1, 7)},
    "fixed": "Fixed",
    "least": "DLRmin(A)",
    "most": "DLRmax(A)",
    "r": "Resistance_R(Ω)",
    "x": "Reactance_X(Ω)",
    "b": "Susceptance_B(μS)",
    "km": "Length_(km)",
    "comment": "Comment",
}
TRANSFORMER = {
    "name": "Full Name",
    "eic": "EIC_Code",
    "tso": "TSO",
    "least": "Min",
    "most": "Max",
    "fixed": "Fixed",
    "primary": "Primary",
    "secondary": "Secondary",
    "r": "Resistance_R(Ω)",
    "x": "Reactance_X(Ω)",
    "b": "Susceptance_B (µS)",
    "g": "Conductance_G (µS)",
    "taps": "Taps used for RAO",
    "theta": "Theta θ (°)",
    "symmetry": "Symmetrical/Asymmetrical",
    "ratio": "Phase Regulation δu (%)",
    "step": "Angle Regulation δu (%)",
    "comment": "Comment",
}


def eic(number):
    return f"99T{number:013}"


def line(tso, one, other, km, code=None, **cells):
    usual = {"name": f"{one} - {other}", "kv": 380, "x": 0.28 * km, "r": 0.03 * km, "b": 4 * km}
    ends = {"tso": tso, "one": one, "other": other, "km": km, "eic": code and eic(code)}
    return usual | ends | {"fixed": 4000} | cells


def transformer(tso, name, **cells):
    usual = {"fixed": 1000, "primary": 400, "secondary": 231, "r": 0.5, "x": 40}
    return usual | {"tso": tso, "name": name} | cells


def shifter(tso, name, **cells):
    usual = {"secondary": 400, "fixed": 3000, "x": 12, "theta": 90, "symmetry": "Symmetrical"}
    return transformer(tso, name, **usual | {"taps": "-10;10", "step": 1.0} | cells)


def sheets():
    """Return the rows of seven countries, with the operators' differing habits."""
    seasons = {"p1": 4000, "p2": 3500, "p3": 3000, "p4": 3600}
    lines = [
        line("50HERTZ", "Berlin", "Leipzig", 160, 1),
        line("50HERTZ", "Leipzig", "Dresden/Süd", 110, 2),
        line("50HERTZ", "Berlin", "Dresden/Süd", 180, 3, fixed="\xa0", least=3000, most=4000),
        line("50HERTZ", "Berlin", "Umspannwerk Eins", 90, 4),
        line("50HERTZ", "Umspannwerk Eins", "Bentwisch", 120, 5),
        line("50HERTZ", "Leipzig", "Gera", 60, 6, kv=220),
        line("50HERTZ", "Atlantis", "Vineta", 10, 7),
        line("TENNETGMBH", "Nuernberg", "Ingolstadt", 90, 8, kv=400),
        line("TENNETGMBH", "Nuernberg", "Kassel", 260, 9),
        line("TENNETGMBH", "Kassel", "Oberzier", 240, 10),
        line("PSE", "POZNAN", "WROCLAW", 160, 11, **seasons),
        line("PSE", "WROCLAW", "KATOWICE", 180, 12, **seasons),
        line("CEPS", "Kladno", "Brno", 220, 13),
        line("SEPS", "Trnava", "Zilina", 140, 14),
        line("APG", "Linz", "Graz", 180, 15),
        line("TENNET NL", "Arnhem", "Breda", 100, 16),
        line("ELIA", "LIXHE", "GENT", 160, 17),
    ]
    ties = [
        line("50HERTZ", "Leipzig", "Nürnberg", 100, 20, x=35, fixed=3000),
        line("TENNETGMBH", "Nuernberg", "Leipzig", 150, 20, x=35),
        line("50HERTZ", "Dresden/Süd", "Breslau", 100, 21, x=35),
        line("PSE", "WROCLAW", "DRESDEN/S", 150, 21, x=70),
        line("CEPS", "Kladno", "Dresden/Sued", 120, 22, x=17),
        line("CEPS", "Brno", "Katowice", 220, 23, x=30),
        line("CEPS", "Brno", "Trnava", 120, 24, x=17),
        line("APG", "Linz", "Ingolstadt", 230, 25, x=32),
        line("APG", "Linz", "Brno", 210, 26, x=30),
        line("TENNET NL", "Arnhem", "Kassel", 270, 27, x=38),
        line("ELIA", "GENT", "Breda", 100, 28, x=14),
        line("ELIA", "LIXHE", "Oberzier", 0.1, 29, name="ALEGRO HVDC"),
        line("50HERTZ", "Bentwisch", "Kassoe", 200, 30),
    ]
    transformers = [
        transformer("50HERTZ", "TR Leipzig 220/400 401"),
        transformer("50HERTZ", "TR Berlin 110/400", secondary=110),
        shifter("50HERTZ", "PST Dresden/Süd 441", comment=f"connected to tieline {eic(21)}"),
    ]
    return {"Lines": lines, "Tielines": ties, "Transformers": transformers}


def write(path, rows=None):
    """Write `rows` by sheet, under a banner and the headings."""
    book = Workbook(write_only=True)
    for title, own in (sheets() if rows is None else rows).items():
        layout = TRANSFORMER if title == "Transformers" else LINE
        sheet = book.create_sheet(title)
        sheet.append([None, None, None, "Substation_1", "Substation_2"])
        sheet.append(list(layout.values()))
        for row in own:
            sheet.append([row.get(column) for column in layout])
    book.save(path)
    return path
