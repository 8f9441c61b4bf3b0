/** Starts Trino. It uses reflection so that a compiler older than Trino's jars can build it. */
public final class Launcher {
    public static void main(String[] args) throws Exception {
        Class<?> server = Class.forName("io.trino.server.Server");
        server.getMethod("start", String.class).invoke(server.getConstructor().newInstance(), args[0]);
    }
}
