"""Django's stock commands, its auth and admin apps, and its ORM."""

import os
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import django
from django.apps import apps
from django.contrib.auth import get_user_model
from django.core.management import call_command
from django.core.paginator import Paginator
from django.db import IntegrityError, connection, transaction
from django.db.models import Avg, Count, Exists, F, OuterRef, Sum, Window
from django.db.models.functions import Rank
from django.test import Client
from steps import step

os.environ["DJANGO_SETTINGS_MODULE"] = "library.settings"
django.setup()
Author, Book, Tag = (apps.get_model("library", name) for name in ["Author", "Book", "Tag"])
books = Book.objects.order_by("isbn")


@contextmanager
def refused(name):
    step(name)
    try:
        with transaction.atomic():
            yield
    except IntegrityError as error:
        print(error.__cause__.sqlstate, error.__cause__.diag.constraint_name)
    else:
        raise AssertionError(f"{name} was accepted")


for target in [["contenttypes", "0001"], ["auth", "0001"], ["library", "0001"], ["library", "0002"], []]:
    step(f"migrate {target}")
    call_command("migrate", *target)

step("write")
Tag.objects.bulk_create([Tag("new"), Tag("used")])
print(Book.objects.create(isbn="isbn-50", title="Fresh", author_id=1, price="9.50", details={"pages": 12}).pk)
step("relate")
for book in books.filter(price__lt=6):
    book.tags.add("new", "used")
step("update")
print(books.filter(author__name="Bo").update(price=F("price") * 2))
step("upsert")
rows = [Book(isbn=isbn, title="Upserted", author_id=2, price=1) for isbn in ["isbn-03", "isbn-51"]]
Book.objects.bulk_create(rows, update_conflicts=True, unique_fields=["isbn"], update_fields=["title"])
print([book.pk for book in rows])
step("update or create")
print(Book.objects.update_or_create(isbn="isbn-04", defaults={"stock": 9})[1])
print(Author.objects.get_or_create(name="O'Dell")[1])

step("join")
print([(book.isbn, book.author.name) for book in books.select_related("author").filter(tags="used")])
print([[tag.label for tag in book.tags.all()] for book in books.prefetch_related("tags")[:7]])
print(list(Author.objects.annotate(n=Count("books"), worth=Sum("books__price")).order_by("id").values_list()))
print(list(Author.objects.filter(Exists(books.filter(author=OuterRef("pk"), details__pages=12))).values()))
print(list(books.annotate(rank=Window(Rank(), partition_by="author", order_by="-price")).values_list("rank")))
print(books.aggregate(Avg("price")))
step("paginate")
for page in Paginator(books, 12):
    print([book.isbn for book in page])
step("iterate on a cursor")
print(sum(book.price for book in books.iterator(chunk_size=5)))

step("nest transactions")
with transaction.atomic():
    kept = books.select_for_update().get(isbn="isbn-05")
    kept.price += Decimal("0.25")
    kept.save()
    with transaction.atomic():
        books.filter(price__gt=20).delete()
        transaction.set_rollback(True)
    print(books.count())

with refused("a duplicate"):
    Author.objects.create(name="Ann")
with refused("an orphan"):
    Book.objects.create(isbn="isbn-60", title="Orphan", author_id=99, price=1)
with refused("a parent that has children"), connection.cursor() as cursor:
    cursor.execute("DELETE FROM library_author WHERE name = %s", ["Ann"])
with refused("a negative price"):
    books.filter(isbn="isbn-07").update(price=-1)
with refused("no title"):
    books.filter(isbn="isbn-07").update(title=None)

step("auth")
user = get_user_model().objects.create_user("ann", password="right", is_staff=True)
user.groups.create(name="librarians").permissions.set(
    apps.get_model("auth", "Permission").objects.filter(content_type__app_label="library")
)
browser = Client()
for password in ["wrong", "right"]:
    step("log in")
    print(browser.post("/admin/login/", {"username": "ann", "password": password}).status_code)
step("list in the admin")
listing = browser.get("/admin/library/book/", {"q": "volume", "p": 2}).context_data["cl"]
print(listing.result_count, [book.isbn for book in listing.result_list])
for path, form in [
    ("book/9/change/", {"isbn": "isbn-08", "title": "Edited", "author": 2, "price": 8, "stock": 1, "tags": ["new"]}),
    ("author/add/", {"name": "Bo"}),
    ("author/add/", {"name": "Eve"}),
    ("author/3/delete/", {"post": "yes"}),
]:
    step(path)
    print(browser.post(f"/admin/library/{path}", form).status_code)
step("history")
print(list(user.logentry_set.order_by("id").values_list("action_flag", "object_repr")))

step("dumpdata")
call_command("dumpdata", output="all.json", verbosity=0)
step("flush")
call_command("flush", interactive=False, inhibit_post_migrate=True)
print(books.count())
for _ in range(2):
    step("loaddata")
    call_command("loaddata", "all.json")
step("dumpdata again")
call_command("dumpdata", output="again.json", verbosity=0)
assert Path("again.json").read_text() == Path("all.json").read_text()
call_command("dumpdata", "library", "contenttypes", "auth.Permission", indent=1)
step("inspectdb")
call_command("inspectdb", include_views=True)
