import sqlalchemy as sa
from alembic import op

revision, down_revision = "first", None


def upgrade():
    authors = op.create_table(
        "authors",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("name", sa.String(50), nullable=False, unique=True),
    )
    books = op.create_table(
        "books",
        sa.Column("id", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column("isbn", sa.String(20), nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("author_id", sa.Integer, nullable=False),
        sa.Column("price", sa.Text),
        sa.Column("shelf", sa.Integer),
    )
    op.bulk_insert(authors, [{"name": name} for name in ["Ann", "Bo", "Çelik", "O'Dell"]])
    op.bulk_insert(
        books,
        [{"isbn": f"isbn-{n:02}", "name": f"Volume {n}", "author_id": n % 4 + 1, "price": f"{n}.5"} for n in range(30)],
    )


def downgrade():
    op.drop_table("books")
    op.drop_table("authors")
