"""SQLAlchemy's ORM and Alembic, on the driver that the argument names."""

import asyncio
import sys
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import orm
from sqlalchemy.dialects.postgresql import ARRAY, JSONB, insert
from sqlalchemy.ext.asyncio import create_async_engine
from steps import step


class Base(orm.DeclarativeBase):
    pass


class Author(Base):
    __tablename__ = "authors"
    id = sa.Column(sa.Integer, primary_key=True)
    name = sa.Column(sa.String(50), nullable=False, unique=True)
    books = orm.relationship("Book", order_by="Book.isbn", cascade="all, delete", passive_deletes=True)


class Book(Base):
    __tablename__ = "books"
    __table_args__ = (sa.CheckConstraint("price >= 0", name="price_not_negative"),)
    id = sa.Column(sa.BigInteger, sa.Identity(), primary_key=True)
    isbn = sa.Column(sa.String(20), nullable=False, unique=True)
    title = sa.Column(sa.Text, nullable=False)
    author_id = sa.Column(sa.ForeignKey("authors.id", ondelete="CASCADE"), nullable=False, index=True)
    price = sa.Column(sa.Numeric(10, 2))
    details = sa.Column(JSONB, nullable=False, server_default="{}")
    tags = sa.Column(ARRAY(sa.Text))


books = sa.select(Book).order_by(Book.isbn)


def migrate(connection, move, revision):
    step(f"{move.__name__} to {revision}")
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("revisions")))
    move(config, revision)
    connection.commit()


def reflect(connection):
    step("reflect")
    print("differences from the models:", compare_metadata(MigrationContext.configure(connection), Base.metadata))
    inspector = sa.inspect(connection)
    print(inspector.get_table_names(), inspector.get_view_names(), inspector.get_sequence_names())
    for part in ["columns", "pk_constraint", "foreign_keys", "indexes", "unique_constraints", "check_constraints"]:
        print(part, getattr(inspector, f"get_{part}")("books"))
    connection.commit()


def use(connection):
    @contextmanager
    def transaction(name):
        step(name)
        with orm.Session(connection) as session, session.begin():
            yield session

    with transaction("write") as session:
        volumes = [Book(isbn=f"isbn-5{n}", title="Fresh", price=n, details={"n": n}, tags=["a", "b"]) for n in range(3)]
        session.add(Author(name="Eve", books=volumes))
        for book in session.scalars(books.where(Book.author_id == 2)):
            book.price *= 2
    with transaction("upsert") as session:
        rows = insert(Book).values([{"isbn": f"isbn-{n}", "title": "Upserted", "author_id": 1} for n in [13, 60]])
        upsert = rows.on_conflict_do_update(index_elements=[Book.isbn], set_={"title": rows.excluded.title})
        print(session.execute(upsert.returning(Book.id, Book.price)).all())
        print(session.merge(Author(id=3, name="Celik")).id)
    with transaction("join") as session:
        worth = sa.select(Author.name, sa.func.count(), sa.func.sum(Book.price)).join(Author.books)
        print(session.execute(worth.group_by(Author.id).order_by(Author.id)).all())
        for load in [orm.joinedload, orm.selectinload, orm.subqueryload]:
            authors = session.scalars(sa.select(Author).options(load(Author.books)).order_by(Author.id).limit(2))
            print([[book.isbn for book in author.books] for author in authors.unique()])
            session.expunge_all()
        print(session.scalars(sa.select(Book.tags).where(Book.details["n"].as_integer() == 1)).all())
    for page in range(7):  # The drivers come to reuse a prepared statement, across evictions.
        with transaction("paginate") as session:
            print([book.isbn for book in session.scalars(books.offset(page * 5).limit(5))])
            session.execute(sa.update(Book).where(Book.id == page + 1).values(price=Book.price + 1))
    with transaction("stream") as session:
        print([len(part) for part in session.scalars(books.execution_options(yield_per=10)).partitions()])
    with transaction("nest transactions") as session:
        session.get(Book, 9, with_for_update=True).price += Decimal("0.25")
        with session.begin_nested() as savepoint:
            print(session.execute(sa.delete(Book).where(Book.price > 20)).rowcount)
            savepoint.rollback()
        session.delete(session.get(Author, 4))
    for statement in [
        sa.insert(Author).values(name="Ann"),
        sa.insert(Book).values(isbn="isbn-70", title="Orphan", author_id=99),
        sa.update(Author).where(Author.name == "Bo").values(id=50),
        sa.update(Book).where(Book.isbn == "isbn-10").values(price=-1),
        sa.update(Book).where(Book.isbn == "isbn-10").values(title=None),
    ]:
        with transaction("break a constraint") as session:
            try:
                with session.begin_nested():
                    session.execute(statement)
            except sa.exc.IntegrityError as error:
                print(error.orig.sqlstate, str(error.orig).splitlines()[0])


def show(connection):
    step("show")
    print(*connection.execute(sa.text("SELECT * FROM books ORDER BY id")), sep="\n")
    connection.commit()


def main(connection):
    migrate(connection, command.upgrade, "first")
    migrate(connection, command.upgrade, "second")
    reflect(connection)
    use(connection)
    show(connection)
    migrate(connection, command.downgrade, "first")
    step("show the old shape")
    print(*connection.execute(sa.text("SELECT id, name, price, shelf FROM books ORDER BY id")), sep="\n")
    connection.commit()
    migrate(connection, command.downgrade, "base")


async def main_async(url):
    engine = create_async_engine(url)
    async with engine.connect() as connection:
        await connection.run_sync(main)
    await engine.dispose()


if sys.argv[1] == "asyncpg":
    asyncio.run(main_async("postgresql+asyncpg://"))
else:
    with sa.create_engine("postgresql+psycopg://").connect() as blocking:
        main(blocking)
