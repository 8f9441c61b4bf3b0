import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision, down_revision = "second", "first"


def upgrade():
    op.create_unique_constraint("books_isbn_key", "books", ["isbn"])
    op.create_foreign_key("written_by", "books", "authors", ["author_id"], ["id"], ondelete="CASCADE")
    op.alter_column("books", "name", new_column_name="title", nullable=False)
    op.alter_column("books", "price", type_=sa.Numeric(10, 2), postgresql_using="price::numeric")
    op.create_check_constraint("price_not_negative", "books", "price >= 0")
    op.drop_column("books", "shelf")
    op.add_column("books", sa.Column("details", JSONB, nullable=False, server_default="{}"))
    op.add_column("books", sa.Column("tags", ARRAY(sa.Text)))
    with op.get_context().autocommit_block():
        op.create_index("ix_books_author_id", "books", ["author_id"], postgresql_concurrently=True)


def downgrade():
    op.drop_index("ix_books_author_id")
    for constraint in ["price_not_negative", "written_by", "books_isbn_key"]:
        op.drop_constraint(constraint, "books")
    op.drop_column("books", "tags")
    op.drop_column("books", "details")
    op.add_column("books", sa.Column("shelf", sa.Integer))
    op.alter_column("books", "price", type_=sa.Text)
    op.alter_column("books", "title", new_column_name="name", nullable=True)
