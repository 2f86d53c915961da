"""One shop's sales, written out as different tills and people would. All of it is invented."""

import numpy as np
import pandas as pd

ITEMS = {"Rye loaf": 3.0, "Café crème": 2.2, "=Milk": 1.2}


def days(count=42, seed=0):
    """A row for each day and item. Prices change every three days, and sales answer."""
    random, rows = np.random.default_rng(seed), []
    for item, usual in ITEMS.items():
        share = np.repeat(random.choice([0.9, 1.0, 1.1, 1.2], count), 3)[:count]
        units = (40 - 25 * share + random.normal(0, 1.2, count)).round().astype(int)
        dates = pd.date_range("2025-01-06", periods=count)
        price = (usual * share).round(2)
        rows.append(
            pd.DataFrame({"date": dates, "item": item, "price": price, "units_sold": units})
        )
    return pd.concat(rows).sort_values("date", kind="stable", ignore_index=True)


def lines(daily, most=3, seed=0):
    """The same as receipt lines of up to so many units, each with its moment and total."""
    random = np.random.default_rng(seed)
    sizes = [np.diff(np.minimum(np.cumsum([0, *random.integers(1, most + 1, units)]), units))
             for units in daily["units_sold"]]  # fmt: skip
    frame = daily.loc[daily.index.repeat(list(map(len, sizes)))]
    frame = frame.assign(units_sold=np.concatenate(sizes)).query("units_sold > 0")
    seconds = pd.to_timedelta(random.integers(8 * 3600, 19 * 3600, len(frame)), "s")
    frame = frame.assign(date=frame["date"] + seconds).sort_values("date", ignore_index=True)
    return frame.assign(total=(frame["price"] * frame["units_sold"]).round(2))


def _csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


def _money(values, form="${:.2f}"):
    return values.map(form.format)


def _code(sales):
    return sales["item"].map({name: 1001 + k for k, name in enumerate(ITEMS)})


def item_details(daily):
    s = lines(daily)
    return _csv({
        "Date": s["date"].dt.strftime("%Y-%m-%d"), "Time": s["date"].dt.strftime("%H:%M:%S"),
        "Time Zone": "Eastern Time (US & Canada)", "Category": "Food", "Item": s["item"],
        "Qty": 1.0 * s["units_sold"], "Price Point Name": "Regular", "SKU": "",
        "Gross Sales": _money(s["total"]), "Discounts": "$0.00", "Net Sales": _money(s["total"]),
        "Tax": _money(s["total"] / 10), "Transaction ID": [f"T{k}x" for k in s.index],
        "Event Type": "Payment", "Location": "Main St", "Customer Name": "", "Unit": "ea",
        "Count": s["units_sold"],
    })  # fmt: skip


def web_orders(daily):
    """An order's own cells stand on its first line only. Some orders were cancelled."""
    s = lines(daily)
    s = pd.concat([s.assign(gone=False), s[::40].assign(gone=True)], ignore_index=True)
    first = (s.index % 2 == 0) | s["gone"]
    stamp = s["date"].dt.strftime("%Y-%m-%d %H:%M:%S -0500")
    return _csv({
        "Name": [f"#{1001 + k // 2}" for k in s.index], "Email": "",
        "Financial Status": np.where(s["gone"], "voided", np.where(first, "paid", "")),
        "Paid at": stamp.where(first), "Currency": np.where(first, "USD", ""),
        "Subtotal": (2 * s["total"]).where(first), "Total": (2 * s["total"] + 5).where(first),
        "Discount Code": "", "Created at": stamp, "Lineitem quantity": s["units_sold"],
        "Lineitem name": s["item"], "Lineitem price": s["price"], "Lineitem sku": _code(s),
        "Lineitem compare at price": 9.99, "Billing Name": "A, B",
        "Cancelled at": stamp.where(s["gone"]), "Lineitem discount": 0,
    })  # fmt: skip


def sales_ledger(daily):
    """Each receipt has a row of its own, and so has its payment."""
    s = lines(daily)
    details = {"Sale": "1 X", "Sale Line": s["item"], "Payment": "Cash"}
    kinds = [s.assign(kind=kind, item=detail) for kind, detail in details.items()]
    s = pd.concat(kinds).sort_index(kind="stable")
    return _csv({
        "Date": s["date"], "Receipt Number": s.index, "Line Type": s["kind"],
        "Quantity": s["units_sold"], "Subtotal": s["total"], "Details": s["item"],
        "Register": "Main", "Status": "CLOSED",
    })  # fmt: skip


def card_reader(daily):
    """What it calls a price is the line's total."""
    s = lines(daily)
    return _csv({
        "Date": s["date"].dt.strftime("%d %b %Y, %H:%M"), "Type": "Sales",
        "Payment method": "Card", "Quantity": s["units_sold"], "Description": s["item"],
        "Currency": "GBP", "Price (Gross)": (1.2 * s["total"]).round(2), "Price (Net)": s["total"],
        "Tax rate": "20%",
    })  # fmt: skip


def shop_plugin(daily):
    s = lines(daily)
    return _csv({
        "Order Number": s.index, "Order Status": "Completed",
        "Order Date": s["date"].dt.strftime("%Y-%m-%d %H:%M"), "First Name (Billing)": "Jo",
        "Order Total Amount": s["total"] + 4, "Item #": 1, "Item Name": s["item"],
        "Quantity (- Refund)": s["units_sold"], "Item Cost": s["price"],
    })  # fmt: skip


def data_set(daily):
    s = lines(daily)
    return _csv({
        "transaction_id": s.index, "transaction_date": s["date"].dt.strftime("%m/%d/%Y"),
        "transaction_time": s["date"].dt.time, "transaction_qty": s["units_sold"], "store_id": 5,
        "product_id": _code(s), "unit_price": s["price"], "product_category": "Food",
        "product_type": "Fresh", "product_detail": s["item"],
    })  # fmt: skip


def a_row_a_sale(daily):
    s = lines(daily, most=1)
    return _csv({"Timestamp": s["date"], "Till": 2, "Product": s["item"], "Amount": s["price"]})


def german_report(daily):
    """With a title, and a total at its foot."""
    body = _csv({
        "Belegdatum": daily["date"].dt.strftime("%d.%m.%Y"), "Artikelnr.": _code(daily),
        "Artikelbezeichnung": daily["item"], "Menge": daily["units_sold"],
        "Umsatz netto (€)": (daily["price"] * daily["units_sold"]).round(2),
    }, sep=";", decimal=",")  # fmt: skip
    return f"Artikelbericht\nZeitraum;Januar 2025\n\n{body}Summe;;;1234;5.678,90\n"


def french(daily):
    s = lines(daily)
    return _csv({
        "date": s["date"].dt.date, "ticket_number": s.index, "article": s["item"],
        "Quantité": s["units_sold"],
        "Prix unitaire": _money(s["price"], "{:.2f} €").str.replace(".", ","),
    })  # fmt: skip


def _headed(*headers):
    return lambda daily: daily.set_axis(headers, axis="columns").to_csv(index=False)


def revenue_and_price(daily):
    takings = (daily["price"] * daily["units_sold"]).round(2)
    return _csv({**daily.drop(columns="units_sold"), "Takings": takings})


def sales_as_money(daily):
    return revenue_and_price(daily).replace("Takings", "Sales")


def date_in_parts(daily):
    date = daily["date"].dt
    parts = {"Year": date.year, "Month": date.month, "Day": date.day}
    return _csv({**parts, **daily.drop(columns="date")})


def row_names(daily):
    return daily.set_axis(daily.index + 1).to_csv(index_label=False)


def grouped(daily):
    """As a pivot table has it: each date on the first of its rows."""
    return _csv({**daily, "date": daily["date"].where(~daily["date"].duplicated())})


def wide(daily):
    table = daily.pivot(index="date", columns="item", values=["units_sold", "price"])
    words = {"units_sold": "qty", "price": "price"}
    return table.set_axis([f"{i} {words[n]}" for n, i in table.columns], axis="columns").to_csv()


SHAPES = {
    shape.__name__: shape
    for shape in (
        item_details, web_orders, sales_ledger, card_reader, shop_plugin, data_set, a_row_a_sale,
        german_report, french, revenue_and_price, sales_as_money, date_in_parts, row_names, wide,
        grouped,
    )
} | {
    "spanish": _headed("Fecha de venta", "Producto", "Precio unitario", "Unidades vendidas"),
    "italian": _headed("Data", "Descrizione articolo", "Prezzo", "Q.tà"),
    "dutch": _headed("Datum", "Omschrijving", "Prijs per stuk", "Aantal"),
    "polish": _headed("Data sprzedaży", "Nazwa towaru", "Cena netto", "Ilość"),
    "chinese": _headed("销售日期", "单品名称", "销售单价(元/千克)", "销量(千克)"),
    "shouting": _headed("BUSINESS_DAY", "ITEM  DESC", "AVG. SELL-PRICE", "QTY SOLD"),
    "sales_as_units": _headed("Day", "sku", "sell_price", "sales"),
    "unknown_words": _headed("Pryd", "Nwydd", "price", "qty"),
}  # fmt: skip
