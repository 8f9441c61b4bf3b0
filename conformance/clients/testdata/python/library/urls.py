from django.contrib import admin
from django.urls import path

from library.models import Author, Book

admin.site.register(Author)
admin.site.register(Book, list_per_page=7, ordering=["isbn"], search_fields=["title", "author__name"])
urlpatterns = [path("admin/", admin.site.urls)]
