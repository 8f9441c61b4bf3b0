from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("library", "0002_rows")]
    operations = [
        migrations.RenameField("Book", "name", "title"),
        migrations.RemoveField("Book", "shelf"),
        migrations.AddField("Book", "stock", models.PositiveIntegerField(default=3)),
        migrations.AddField("Book", "details", models.JSONField(default=dict, blank=True)),
        migrations.AlterField("Book", "isbn", models.CharField(max_length=20, unique=True)),
        migrations.AlterField("Book", "title", models.TextField(db_index=True)),
        migrations.AlterField(
            "Book", "price", models.DecimalField(max_digits=10, decimal_places=2, default=0), preserve_default=False
        ),
        migrations.AddConstraint(
            "Book", models.CheckConstraint(condition=models.Q(price__gte=0), name="price_not_negative")
        ),
        migrations.CreateModel("Tag", [("label", models.SlugField(primary_key=True))], {"ordering": ["label"]}),
        migrations.AddField("Book", "tags", models.ManyToManyField("Tag", blank=True)),
    ]
