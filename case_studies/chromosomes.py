"""Is the copy number constant along four chromosomes of the cell line GM03563?"""

import pandas as pd
from matplotlib.figure import Figure

import freqgof
from studies.harness import Publisher, parser

# Hart's Table 2: the statistics on ranks and on raw values.
PUBLISHED = {1: (8.44, 11.05), 3: (47.50, 306.92), 4: (5.26, 5.77), 9: (17.44, 38.99)}


def main(arguments: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("path", help="a CSV with chromosome, position and log2ratio")
    given = options.parse_args(arguments)
    docs = Publisher(given.write)
    clones = pd.read_csv(given.path)

    figure = Figure((10, 5.5), layout="constrained")
    rows = []
    for ax, (number, paper) in zip(figure.subplots(2, 2).flat, PUBLISHED.items(), strict=True):
        data = clones[clones.chromosome == number]
        model = freqgof.fit("log2ratio ~ 1", data)
        n = len(data)
        ranked = freqgof.order_selection(model, on="response", method="limit")
        raw = freqgof.order_selection(model, on="response", method="limit", ranks=False)
        over_n = ranked.statistic * ((n + 1) / n) ** 2
        rows.append(
            [
                number,
                paper[0],
                over_n,
                ranked.statistic,
                f"{ranked.pvalue:.2g}",
                paper[1],
                raw.statistic,
            ]
        )

        ax.scatter(range(n), data.log2ratio, 6, "0.7")
        ax.plot(freqgof.series_smooth(range(n), data.log2ratio), "k")
        ax.set(title=f"Chromosome {number}", xlabel="clone, in order", ylabel="log2 ratio")
    columns = [
        "chromosome",
        "paper's R",
        "ours with rank / n",
        "our R",
        "our p",
        "paper's T",
        "our T",
    ]
    docs.table("chromosomes", pd.DataFrame(rows, columns=columns))
    docs.figure("chromosomes", figure)


if __name__ == "__main__":
    main()
