import java.lang.reflect.Field;
import java.util.Map;
import java.util.Timer;
import java.util.TimerTask;

/** Starts Trino. It uses reflection so that a compiler older than Trino's jars can build it. */
public final class Launcher extends TimerTask {
    private static final long FORGET_MILLIS = 300_000;

    public static void main(String[] args) throws Exception {
        new Timer(true).schedule(new Launcher(), FORGET_MILLIS, FORGET_MILLIS);
        Class<?> server = Class.forName("io.trino.server.Server");
        server.getMethod("start", String.class).invoke(server.getConstructor().newInstance(), args[0]);
    }

    /** Empties the parser's caches, which have no bound and grow by a megabyte with each random query. */
    @Override
    public void run() {
        try {
            Class<?> parser = Class.forName("io.trino.grammar.sql.SqlBaseParser");
            Object instance = parser.getConstructors()[0].newInstance((Object) null);
            Object simulator = parser.getMethod("getInterpreter").invoke(instance);
            simulator.getClass().getMethod("clearDFA").invoke(simulator);
            Object contexts = simulator.getClass().getMethod("getSharedContextCache").invoke(simulator);
            Field cache = contexts.getClass().getDeclaredField("cache");
            cache.setAccessible(true);
            synchronized (contexts) {
                ((Map<?, ?>) cache.get(contexts)).clear();
            }
        } catch (ReflectiveOperationException e) {
            throw new IllegalStateException(e);
        }
    }
}
