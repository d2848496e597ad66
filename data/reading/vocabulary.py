"""The column names that are recognised unasked, best first, as `cells.key_of` reduces them."""

from paxcast.data.settings import Role


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATE = _words(
    "ds traveldate departuredate arrivaldate servicedate staydate checkin checkindate sailingdate flightdate "
    "dateoftravel date datum fecha data 日期 日付 дата timestamp datetime "
    "departure arrival day dia tag jour time"
)
STAY = (_words("arrivaldate checkin checkindate arrival"), _words("departuredate departure"))
"""A journey departs and then arrives, and a stay at a hotel does the opposite."""
YEAR_MONTH_DAY = tuple(map(_words, ("year month day", "ano mes dia", "jahr monat tag", "annee mois jour")))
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
PARTY = _words("adults children babies infants")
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
    "status": _words("status bookingstatus reservationstatus cancelled canceled iscancelled iscanceled"),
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

KNOWN_NAMES = frozenset(DATE + ID + COUNT + PRICE + sum(ROLES.values(), ()))
