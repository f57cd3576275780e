from dashboards.boards import FOLDER, rendered

for name, text in rendered().items():
    (FOLDER / name).write_text(text, encoding="utf-8")
    print(FOLDER / name)
