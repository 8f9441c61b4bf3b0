from django.db import migrations, models


class Migration(migrations.Migration):
    operations = [
        migrations.CreateModel(
            "Author",
            [("id", models.BigAutoField(primary_key=True)), ("name", models.CharField(max_length=50, unique=True))],
        ),
        migrations.CreateModel(
            "Book",
            [
                ("id", models.BigAutoField(primary_key=True)),
                ("isbn", models.CharField(max_length=20)),
                ("name", models.CharField(max_length=100)),
                ("author", models.ForeignKey("Author", models.CASCADE, related_name="books")),
                ("price", models.IntegerField(null=True)),
                ("shelf", models.IntegerField(default=0)),
            ],
        ),
    ]
