// Which of the files that were dropped or picked make one recording.

const hasEnding = (ending) => (file) => file.name.toLowerCase().endsWith(ending);
// A COMTRADE data file's rows begin with their number and their stamp, and it has no header.
const COMTRADE_ROWS = /^\s*1\s*,\s*0\s*(,\s*-?\d+\s*){2,}\n\s*2\s*,\s*\d+\s*,/;
const BOTH = "A COMTRADE record is a .cfg and a .dat. Drop both together.";

/** Resolves to the one file to send. A COMTRADE record's two go in its one-file form. */
export async function oneRecording(files) {
  const [configuration, data] = [files.find(hasEnding(".cfg")), files.find(hasEnding(".dat"))];
  if (configuration && data) {
    const parts = ["--- file type: CFG ---\n", configuration, "\n--- file type: DAT ---\n", data];
    return new File(parts, configuration.name);
  }
  if (configuration || (data && COMTRADE_ROWS.test(await data.slice(0, 4096).text()))) throw new Error(BOTH);
  if (files.length > 1) throw new Error("Drop one file at a time.");
  return files[0];
}
