import java.util.Scanner;

/** What the Java clients share. */
final class Stage {
    static final String URL = "jdbc:postgresql://%s:%s/%s?user=%s&password=%s".formatted(
            System.getenv("PGHOST"), System.getenv("PGPORT"), System.getenv("PGDATABASE"),
            System.getenv("PGUSER"), System.getenv("PGPASSWORD"));

    private static final Scanner INPUT = new Scanner(System.in);

    /** Waits while the test evicts every row. */
    static void step(String name) {
        System.out.println("== " + name);
        INPUT.nextLine();
    }
}
