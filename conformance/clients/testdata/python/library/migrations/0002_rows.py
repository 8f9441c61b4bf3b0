from django.db import migrations


def add_rows(apps, _):
    author, book = apps.get_model("library", "Author"), apps.get_model("library", "Book")
    authors = author.objects.bulk_create(author(name=name) for name in ["Ann", "Bo", "Çelik", "O'Dell"])
    book.objects.bulk_create(
        book(isbn=f"isbn-{n:02}", name=f"Volume {n}", author=authors[n % 4], price=n or None) for n in range(30)
    )


class Migration(migrations.Migration):
    dependencies = [("library", "0001_initial")]
    operations = [migrations.RunPython(add_rows)]
