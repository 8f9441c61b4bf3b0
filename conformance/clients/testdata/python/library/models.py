from django.db import models


class Author(models.Model):
    name = models.CharField(max_length=50, unique=True)


class Tag(models.Model):
    label = models.SlugField(primary_key=True)

    class Meta:
        ordering = ["label"]


class Book(models.Model):
    isbn = models.CharField(max_length=20, unique=True)
    title = models.TextField(db_index=True)
    author = models.ForeignKey(Author, models.CASCADE, related_name="books")
    price = models.DecimalField(max_digits=10, decimal_places=2)
    details = models.JSONField(default=dict, blank=True)
    stock = models.PositiveIntegerField(default=3)
    tags = models.ManyToManyField(Tag, blank=True)

    class Meta:
        constraints = [models.CheckConstraint(condition=models.Q(price__gte=0), name="price_not_negative")]
