"""A layout of two signals, and workbooks to read it from."""

from zoneinfo import ZoneInfo

import openpyxl

from connectors.archive import Column, Layout, Stream
from twin.plant.archives import compare_units

ZONE = ZoneInfo("Europe/Zurich")
LAYOUT = Layout({"q": Column("Flow", "m3/h"), "t": Column("Temp °C", "degC")}, ZONE, compare_units)
NOON = 1_769_860_800.0  # 2026-01-31 12:00 UTC


def listed(*archives):
    return list(Stream(archives))


def workbook(target, **tabs):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in tabs.items():
        tab = book.create_sheet(title)
        for row in rows:
            tab.append(row)
    book.save(target)
    return target


SPELLINGS = [
    ("time,Flow,Temp °C\n2026-01-31 13:00,1180.5,4.25\n", "utf-8"),
    ("time,Flow,Temp °C\r\n2026-01-31T12:00:00Z,1180.5,4.25\r\n", "utf-8-sig"),
    ("Export\n\nZeit;FLOW;temp °c\n;m3/h;°C\n31.01.2026 13:00;1.180,5;4,25\n", "cp1252"),
    ('Flow\tWhen\tTemp °C\n"1,180.5"\t1/31/2026 1:00:00 PM\t4.25\n', "utf-16"),
    ("time, Flow, Temp °C,\n31-Jan-26 13:00, 1.1805E3, 4.25,\n", "utf-8"),
    ("Datum;Uhrzeit;Flow [m³/h];Temp °C\r31.01.2026;13:00;1'180,5;4,25 °C\r", "cp1252"),
    ("t_stamp,Flow,Temp °C\n1769860800000,1180.5 m3/h,4.25\n", "utf-8"),
    ("Flow,,Temp °C,\n31-Jan-26 13:00:00,1180.5,31-Jan-26 13:00:00,4.25\n31-Jan-26 14:00:00,I/O Timeout,,\n", "utf-8"),
    ("Tag;Zeit;Wert;Einheit\nFlow;31.01.26 13:00;1180,5;m3/h\nOther;x;y;z\nTemp °C;31.01.26 13:00;4,25;°C\n", "utf-8"),
    (
        "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,double,string,string\n"
        ",result,table,_time,_value,_field,_measurement\n,,0,2026-01-31T12:00:00Z,1180.5,Flow,plc\n\n"
        "#group,false,false,false,false,true,true\n"
        ",result,table,_time,_value,_field,_measurement\n,,1,2026-01-31T12:00:00Z,4.25,Temp °C,plc\n",
        "utf-8",
    ),
]
