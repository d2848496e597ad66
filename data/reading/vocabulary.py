"""The column names that are recognised unasked, best first, as `cells.key_of` reduces them."""

import re
import unicodedata

from paxcast.data.settings import Role


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _pattern(*alternatives: str) -> re.Pattern[str]:
    """Compile names that are separated by spaces, each of which may be a regular expression."""
    return re.compile(unicodedata.normalize("NFKD", "|".join(" ".join(alternatives).split())))


_TRAVEL_DATE = (
    "traveldate departuredate arrivaldate servicedate staydate checkin checkindate sailingdate flightdate "
    "dateoftravel"
)
_RARER_TRAVEL_DATE = (
    "journeydate dateofjourney tripdate saildate depdate departdate dateofdeparture dateofarrival arrdate "
    "anreise anreisedatum reisedatum abflugdatum llegada fechallegada fechadellegada fechaentrada "
    "fechadeentrada fechadeviaje arrivee datedarrivee arrivo dataarrivo aankomst"
)
TRAVEL_DATE = _words(f"{_TRAVEL_DATE} {_RARER_TRAVEL_DATE}")
DATE = _words(
    f"ds {_TRAVEL_DATE} date datum fecha data 日期 日付 дата timestamp datetime "
    f"departure arrival day dia tag jour time {_RARER_TRAVEL_DATE} startdate startedat starttime"
)
STAY = (
    _words("arrivaldate checkin checkindate arrival dateofarrival arrdate"),
    _words("departuredate departure dateofdeparture depdate"),
)
"""A journey departs and then arrives, and a stay at a hotel does the opposite."""
YEAR_MONTH_DAY = tuple(
    tuple(_words(unicodedata.normalize("NFKD", part)) for part in language.split(","))
    for language in (
        "year yr yyyy, month monthnumber monthname mon mm, dayofmonth day date dom dd",
        "ano, mes, dia",
        "jahr, monat, tag",
        "annee, mois, jour",
        "年 年份 年度 民國年, 月 月份, 日 日期",
        "년 연도 년도, 월, 일 일자",
    )
)
"""Other languages' words come from `locales`."""
CLOCK = _words("time hour timeofday departuretime hora heure uhrzeit zeit stunde")
ID = _words(
    "uniqueid seriesid series route routeid routename line lineid linea linie ligne ruta strecke crossing "
    "station stationid stationname stop stopid hotel hotelid property propertyid market segment product "
    "itemid item port terminal airport location site origin destination id name"
)
ENDS = _words("origin destination from to")
COUNT = _words(
    "y actual actuals value demand passengers pax guests ridership riders rides boardings entries arrivals "
    "tickets visitors count quantity qty viajeros pasajeros passagiere fahrgaste passagers voyageurs"
)
PRICE = _words("y actual actuals value price fare rate adr precio preis prix")
FINAL = _words(
    "y actual actuals final finalbookings flown travelled boarded finalpax finalpassengers actualpax flownpax"
)
"""The actual, beside what was on hand before it."""
CALENDAR_PARTS = _words("year month week weekday dayofweek dow day quarter hour index row no nr id")
TOTAL = _words(
    "total totals totale totales totaal grandtotal subtotal sum summe gesamt suma average 合計 合计 總計"
)

ROLES: dict[Role, tuple[str, ...]] = {
    "booked_on": _words(
        "bookedon bookedat booked bookingdate datebooked dateofbooking reservationdate reservedon"
    ),
    "cancelled_on": _words(
        "cancelledon canceledon cancelledat canceledat cancellationdate canceldate"
        " datecancelled cancelleddate"
    ),
    "booking_id": _words("bookingid reservationid bookingref bookingreference bookingnumber bookingno pnr"),
    "no_show": _words("noshow isnoshow"),
    "status": _words(
        "status bookingstatus reservationstatus ticketstatus resstatus statuscode bookingstate stato statut "
        "cancelled canceled iscancelled iscanceled"
    ),
    "guests": _words(
        "guests pax passengers persons people partysize guestsonhand numberofguests numberofpassengers"
    ),
    "bookings": _words("bookings reservations bookingsonhand"),
    "price": _words("price fare adr"),
    "as_of": _words("asof asofdate snapshotdate snapshot"),
    "cutoff": _words("cutoff cutoffdate issuedon forecastdate"),
    "forecast": _words("forecast yhat prediction"),
    "model": _words("model"),
    "event": _words("event eventname holiday"),
}

# Reservation systems spell each of the following in many ways. A whole name must fit, and so must its cells.
_WHEN = "(?:on|at|date|dt|day|time|timestamp|utc|local)*"
_NUMBER_OF, _COUNT = "(?:no|nr|nb|num|number|total|anzahl)?(?:of|de)?", "(?:count|qty|cnt|booked)?"
BOOKED_ON = _pattern(
    "(?:date|datetime)?(?:of)?(?:ticket)?(?:book(?:ed|ing)?|reserv(?:ed|ation)|resv?|purchased?|sales?|sold",
    "issued? order(?:ed)?|transaction|creat(?:ed?|ion)|made|insert(?:ed)?",
    f"entered)(?:made|created|creation)?{_WHEN}",
    "(?:buchungs|reservierungs|kauf|boekings|boknings|bestillings)dat(?:um|o) (?:gebucht|erstellt)(?:am)?",
    "(?:fecha|dat[ae])(?:de|da|di|d)?(?:reserva(?:tion)?|prenotazione|compra|venta|achat|creacion|creation)",
    "(?:予約|预订|訂房|訂票|예약)(?:日期?|일자?)",
)
STATUS_DATE = _pattern("(?:booking|reservation|last)?status(?:changed?|updated?)?(?:date|on|at)(?:time)?")
LEAD_TIME = _pattern(
    "(?:booking|purchase)?lead(?:time)?(?:in)?(?:days)? bookingwindow(?:days)?",
    "advance(?:days|purchase(?:days)?)",
    "days?(?:before|prior|out|ahead|left|inadvance|to|until)(?:to)?"
    "(?:departure|dep|arrival|travel|flight|checkin)?",
    "dba dbd dtd dta vorlauf(?:zeit)? antelacion",
)
NIGHTS = _pattern(
    f"{_NUMBER_OF}(?:stay)?(?:nights?|nts|nachte|naechte|noches|nuits|nuitees|notti|noites|nachten){_COUNT}",
    "nights(?:stayed|ofstay) (?:lengthofstay|los|staylength|stayduration|durationofstay)(?:nights|days)?",
    "durationnights 泊数 宿泊日数 晚數 박수",
)
SOME_NIGHTS = _pattern(f"(?:staysin|{_NUMBER_OF})week(?:end|day)?nights")
STAY_DATE = _pattern(
    "(?:dateof)?(?:stay|(?:room|stay)?night|occupancy|occupied|business|inhouse|considered|consumption)"
    "(?:of|on|date|dt|day)* (?:ubernachtung|aufenthalt)s?(?:datum|tag)? nacht nuit(?:ee)? noche notte",
    "(?:fecha|dat[ae])(?:de|di)?(?:estancia|sejour|soggiorno) 宿泊日 숙박일자?",
)
NIGHT_NUMBER = _pattern("(?:stay)?(?:night|day)(?:no|nr|num|number|index|seq|sequence|offset|ofstay)?")
CHECK_IN = _pattern("arr checkin start anreise llegada entrada aankomst チェックイン 入住")
CHECK_OUT = _pattern(
    f"(?:dateof|guest)?(?:checkout|checkedout|departure|depart|dep|end){_WHEN} abreise(?:datum)? vertrek",
    "(?:fecha|dat[ae])?(?:de|di)?(?:salida|depart|partenza|saida) チェックアウト日? 退房日期?",
)
ROOMS = _pattern(
    "(?:no|nr|nb|num|number|total|anzahl)(?:of|de)?(?:room|zimmer) room(?:count|qty|quantity)",
    f"{_NUMBER_OF}(?:rooms|rms|habitaciones|chambres){_COUNT}",
)
GUESTS = _pattern(
    f"{_NUMBER_OF}(?:guests|pax|passengers|persons|people|travell?ers|seats|tickets|personen|gaste|personas",
    f"personnes|huespedes|ospiti){_COUNT} (?:guest|passenger|person|ticket|seat)(?:count|qty|cnt)",
    "(?:no|num|number)of(?:guest|passenger|person) quantity qty count groupsize 人数 宿泊人数 인원",
)
PARTY = _pattern(
    f"{_NUMBER_OF}(?:adults?|child(?:ren)?|kids|babies|infants?|erwachsene|kinder|adult[oe]s|ninos|enfants|bebes",
    f"adulti|bambini|criancas){_COUNT}",
)
RATE = _pattern(
    "adr (?:avg|average)?(?:daily|nightly|room|night)?rate(?:amount)? (?:nightly|daily)price",
    "(?:avg|average)?(?:room)?(?:price|rate)per(?:night|room|roomnight) (?:avg|average)(?:room)?price",
)
REVENUE = _pattern(
    "(?:total|room|accommodation|gross|net)*(?:revenue|amount)(?:total|realized|realised|generated|gross)?",
    "umsatz importe",
    "(?:grand|accommodation|room|booking|reservation)?total(?:price|cost|fare|value|payment)? gesamtpreis",
    "(?:booking|reservation)(?:value|amount)",
)
RECORD_ID = _pattern(
    "(?:e?ticket|tkt|booking|reservation|resv?|confirmation|conf|transaction|txn|order|ride|trip|rental|sale)"
    "(?:id|no|nr|num|number|ref|reference|code) booknumber pnr recordlocator ticket confirmation",
    "(?:buchungs|reservierungs|ticket)(?:nummer|nr) localizador",
)
_UNITS = "(?:seats|rooms|tickets|pax|passengers|guests|bookings|sales)"
ON_HAND = _pattern(
    f"(?:cum|cumulative|total)?(?:bookings|reservations|{_UNITS}?(?:booked|sold|onhand|otb|onthebooks))",
    f"(?:cum|cumulative|otb){_UNITS}",
)
SEARCHED_ON = _pattern(
    "(?:dateof)?(?:search(?:ed)?|query|quoted?|scraped?|scraping|crawl(?:ed)?|observ(?:ed|ation)",
    "collect(?:ed|ion) captured? snapshot asof shop(?:ped|ping)? fetch(?:ed)? checked seen insert",
    f"extract(?:ed|ion)? request(?:ed)?){_WHEN}",
    "suchdatum abfragedatum fecha(?:de)?(?:busqueda|consulta) datederecherche",
)
DEPARTURE_TIME = _pattern(
    "(?:sched(?:uled)?|planned|crs)?(?:departure|depart|departs|dep|sailing|sail|flight|train)(?:time|hour)?",
    "std abfahrt(?:szeit)? abflug(?:zeit)? horadesalida horasalida heurededepart",
)
# Part of a name is enough for the following.
ATTRIBUTE = _pattern(
    "price fare amount cost fee tax total paid revenue discount age$ seat$ seatn coach class zone",
    "duration minutes seconds distance km miles lat lon lng year month week hour time zip postcode phone",
    "id$ code$ number$ no$ ^column ^unnamed",
)
"""Numbers about a ticket that are not how many travel on it."""
OTHER_DATE = _pattern("birth dob modif updat export print return arriv end expir")
"""Dates in booking records that are not the day of booking."""
ID_LIKE = _pattern(
    "^route ^line$ station ^hotel ^property origin destination airport vessel", "^(?:flight|train)(?:n|id|$)"
)
SITE = _pattern("site terminal station hotel property ^port harbou?r branch location depot operator ^route")
"""Columns that say whose file it is."""

UNITS = {
    "a share": _pattern(r"percent\w* pct share ratio"),
    "a distance": _pattern(r"\w*kms? \w*[kq]u?ilomet\w+ chilometri miles distan[cz]\w*"),
    "a time": _pattern(r"hours? hrs \w*stunden horas heures ore uren timer timmar minut\w+ mins"),
    "an amount": _pattern(r"fuel diesel lit(?:re|er|ro)s? litri kwh kg tonnes"),
    "weather": _pattern(r"° mm hpa temp temperatur\w* tmax tmin rain(?:fall)? precip\w* humidity wind"),
    "money": _pattern("[€$£¥] eur usd gbp revenues? prices? fares? costs? umsatz ingresos recettes ricavi"),
    "supply": _pattern("seats capacity sailings vehicles staff crew"),
    "a code": _pattern("status code flag"),
    "travellers": _pattern("pax", *(word for word in COUNT if len(word) > 5)),
}
"""Words within a name that say what its column measures. They can only show that columns differ."""

KNOWN_NAMES = frozenset(DATE + ID + COUNT + PRICE + sum(ROLES.values(), ()))
