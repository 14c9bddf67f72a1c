import java.io.BufferedInputStream;
import java.util.zip.ZipEntry;
import java.util.zip.ZipInputStream;

/** Prints each entry's size and name. ZipInputStream itself checks the sizes and checksums. */
public class ListZip {
    public static void main(String[] arguments) throws Exception {
        var archive = new ZipInputStream(new BufferedInputStream(System.in, 1 << 20));
        var buffer = new byte[1 << 16];
        for (ZipEntry entry; (entry = archive.getNextEntry()) != null; ) {
            while (archive.read(buffer) != -1) {}
            System.out.write((entry.getSize() + " " + entry.getName() + "\n").getBytes("UTF-8"));
        }
        System.out.flush();
        System.in.transferTo(java.io.OutputStream.nullOutputStream());
    }
}
