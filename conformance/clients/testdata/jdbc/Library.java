import jakarta.persistence.*;
import java.math.BigDecimal;
import java.sql.Savepoint;
import java.util.*;
import java.util.function.Consumer;
import org.hibernate.Session;
import org.hibernate.SessionFactory;
import org.hibernate.cfg.Configuration;
import org.hibernate.exception.ConstraintViolationException;

/** Uses Hibernate, with JDBC batches and a fetch size. */
public class Library {
    @Entity(name = "Author")
    public static class Author {
        @Id Long id;
        @Column(length = 50, nullable = false, unique = true) String name;
        @OneToMany(mappedBy = "author", cascade = CascadeType.REMOVE) @OrderBy("isbn") List<Book> books;

        Author() {}

        Author(long id, String name) {
            this.id = id;
            this.name = name;
        }
    }

    @Entity(name = "Book")
    @Table(indexes = @Index(columnList = "title"))
    public static class Book {
        @Id @GeneratedValue Long id;
        @Column(length = 20, unique = true) String isbn;
        @Column(nullable = false) String title;
        @ManyToOne(fetch = FetchType.LAZY) Author author;
        @Column(precision = 10, scale = 2) BigDecimal price;
        @ElementCollection Set<String> tags = new TreeSet<>();
        @Version int version;

        @Override
        public String toString() {
            return List.of(id, isbn, title, String.valueOf(price), version).toString();
        }
    }

    /** The tables as an earlier release of the application left them. */
    static final String EARLIER_RELEASE = """
            CREATE TABLE author (id bigint PRIMARY KEY, name varchar(50) NOT NULL UNIQUE);
            CREATE TABLE book (
                id bigint PRIMARY KEY, title varchar(100) NOT NULL, author_id bigint,
                price numeric(10, 2) CHECK (price >= 0), version int NOT NULL);
            INSERT INTO author VALUES (1, 'Ann'), (2, 'Bo'), (3, 'Çelik'), (4, 'O''Dell');
            INSERT INTO book SELECT -n, 'Old ' || n, n % 4 + 1, n, 0 FROM generate_series(1, 8) n
            """;

    static SessionFactory factory;

    static SessionFactory open(String schemaAction) {
        return new Configuration()
                .addAnnotatedClasses(Author.class, Book.class)
                .setProperty("jakarta.persistence.jdbc.url", Stage.URL + "&reWriteBatchedInserts=true")
                .setProperty("hibernate.hbm2ddl.auto", schemaAction)
                .setProperty("hibernate.hbm2ddl.halt_on_error", true)
                .setProperty("hibernate.jdbc.batch_size", 16)
                .setProperty("hibernate.jdbc.fetch_size", 7)
                .setProperty("hibernate.order_inserts", true)
                .buildSessionFactory();
    }

    static void transaction(String name, Consumer<Session> work) {
        Stage.step(name);
        factory.inTransaction(work);
    }

    static void show(Object... values) {
        System.out.println(Arrays.deepToString(values));
    }

    static org.hibernate.query.Query<Book> books(Session session, String condition) {
        return session.createQuery("from Book where " + condition + " order by id", Book.class);
    }

    public static void main(String[] args) throws Exception {
        try (var connection = java.sql.DriverManager.getConnection(Stage.URL)) {
            connection.createStatement().execute(EARLIER_RELEASE);
        }
        Stage.step("migrate");
        open("update").close();
        Stage.step("validate");
        factory = open("validate");
        write();
        read();
        breakConstraints();
        factory.close();
    }

    static void write() {
        transaction("fill the new column", session ->
                show(session.createMutationQuery("update Book set isbn = 'old' || cast(id as String)").executeUpdate()));
        transaction("insert in batches", session -> {
            for (int n = 0; n < 50; n++) {
                var book = new Book();
                book.isbn = "isbn-" + n;
                book.title = "Volume " + n;
                book.author = session.getReference(Author.class, n % 4 + 1L);
                book.price = BigDecimal.valueOf(n);
                book.tags.add(n % 2 == 0 ? "new" : "used");
                session.persist(book);
            }
        });
        transaction("update in batches", session ->
                books(session, "price > 10").list().forEach(book -> book.price = book.price.add(BigDecimal.ONE)));
        for (long id : new long[] {2, 5}) {
            Stage.step("upsert by MERGE");
            factory.inStatelessTransaction(session -> session.upsert(new Author(id, "Upserted " + id)));
        }
        transaction("upsert by ON CONFLICT", session -> show(session.createMutationQuery(
                "insert Author (id, name) values (3, 'Celik') on conflict (id) do update set name = excluded.name").executeUpdate()));
        transaction("nest transactions", session -> {
            session.find(Book.class, 5L, LockModeType.PESSIMISTIC_WRITE).title = "Locked";
            session.flush();
            Savepoint savepoint = session.doReturningWork(connection -> connection.setSavepoint());
            show(session.createMutationQuery("delete Book where price > 20").executeUpdate());
            session.doWork(connection -> connection.rollback(savepoint));
        });
        transaction("delete in batches", session -> session.remove(session.find(Author.class, 4L)));
    }

    static void read() {
        transaction("join", session -> {
            show(session.createQuery(
                    "select a.name, count(b), sum(b.price) from Author a left join a.books b group by a.name order by a.name",
                    Object[].class).list().toArray());
            session.createQuery("from Author a join fetch a.books order by a.id", Author.class).list()
                    .forEach(author -> show(author.name, author.books));
            show(books(session, "'new' member of tags").list());
        });
        for (int page = 0; page < 7; page++) { // The driver comes to use a named statement and binary results.
            int first = page * 6;
            transaction("paginate", session -> show(books(session, "true").setFirstResult(first).setMaxResults(6).list()));
        }
        transaction("write while a portal is open", session -> {
            try (var rows = books(session, "true").stream()) {
                rows.forEach(book -> {
                    book.title += "!";
                    session.flush();
                });
            }
        });
        transaction("show", session -> show(books(session, "true").list()));
    }

    static void breakConstraints() {
        List<Consumer<Session>> attempts = List.of(
                session -> List.of(new Author(6, "Fay"), new Author(7, "Ann"), new Author(8, "Gil")).forEach(session::persist),
                session -> session.find(Book.class, 1L).author = session.getReference(Author.class, 99L),
                session -> session.createMutationQuery("delete Author where id = 1").executeUpdate(),
                session -> session.find(Book.class, 1L).price = BigDecimal.valueOf(-1),
                session -> session.createMutationQuery("update Book set title = null where id = 1").executeUpdate());
        for (var attempt : attempts) {
            try {
                transaction("break a constraint", attempt.andThen(Session::flush));
            } catch (ConstraintViolationException error) {
                show(error.getSQLState(), error.getConstraintName());
            }
        }
    }
}
